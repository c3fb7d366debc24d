/* The node-by-node minimiser of frozen_stress.py. */

/* Wright's omega: the w with w + log w = z. Winitzki's guess, then two steps of Fritsch's
 * iteration, which is of fourth order. */
static inline real omega(real z)
{
    z = fmax(z, -600);
    const real power = exp(fmin(z, 30));
    const real soft = z < -10 ? power : log(1 + power) + fmax(z - 30, 0);
    real w = soft * (1 - log(1 + soft) / (2 + soft));
    for (int pass = 0; pass < 2; pass++) {
        const real miss = (z - w - log(w)) / (1 + w), q = 2 * (1 + w) + 4 * miss / 3;
        w *= 1 + miss * (q - miss) / (q - 2 * miss);
    }
    return w;
}

void minimise(long count, real price, const real *restrict phi, const real *restrict residual,
              const real *restrict pull, const real *restrict rate, const real *restrict stiffness,
              const real *restrict bound_stiffness, const real *restrict masses,
              const real *restrict at_zero, const real *restrict at_one, real *restrict minimiser)
{
    for (long i = 0; i < count; i++) {
        const real force = price * masses[i];
        const real above = at_one[i] + force < 0, below = at_zero[i] + force > 0;
        const real penalty = bound_stiffness[i] * fmax(above, below), slope = stiffness[i] + penalty;
        const real drift = (residual[i] + force + pull[i] + penalty * (phi[i] - above)) / slope;
        const real w = omega(log(pull[i] * rate[i] / slope) + rate[i] * drift);
        minimiser[i] = phi[i] + (w / rate[i] - drift);
    }
}

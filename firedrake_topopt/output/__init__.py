"""What a run leaves behind: quantities, history, fields, checkpoints, pictures, surfaces, report."""

"""What a run leaves behind: numbers, fields, checkpoints, pictures, surfaces, report."""

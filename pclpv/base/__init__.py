"""What every other part uses: errors, limits, stacks of matrices and files."""

"""What every stage uses: errors, the registry of methods, files, progress and limits."""

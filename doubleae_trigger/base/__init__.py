"""What every stage uses: errors, files, settings, fixed-point formats and workers. Private."""

"""What a run leaves behind, which is scores and latched counts, and their analysis. Private."""

"""What passes, what fails, and what may be handed off, judged from a project's evidence. Private."""

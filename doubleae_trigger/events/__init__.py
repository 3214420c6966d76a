"""The event layout, its hardware words, categories and the menu. Private."""

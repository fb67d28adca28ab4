"""Current-clamp recordings: a file a format, and one that assembles what they find."""

"""What each command does. A handler returns its exit status, or None for 0."""

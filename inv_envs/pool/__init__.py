"""Many instances of one env behind one pair of spaces, for policies that generalize across instances."""

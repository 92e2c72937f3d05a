"""The best known policy for any instance: the search for it, and the pretrained policies."""

"""From posterior probabilities to discoveries."""

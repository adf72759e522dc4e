"""How a reading arises from the true value. Each kind of reading is one file."""

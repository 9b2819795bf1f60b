"""Problems by name: check the input, build the terms, and choose a method."""

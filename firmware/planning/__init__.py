"""Planning maths as pure functions, which the host imports too."""

"""One chip or power stage a file. A driver takes its pins or bus as arguments and holds no policy."""

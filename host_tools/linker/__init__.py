"""Links one rig's firmware into an image for a small heap. docs/compact.md has the design."""

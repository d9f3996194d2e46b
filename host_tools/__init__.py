"""The packalign command, file readers, reports, flashing and the link to a board."""

"""What to look at after a fault."""


def what_to_check(code: str) -> str:
    return ""

"""One module a topology: turns wishes into relay and PWM actions in a safe order."""

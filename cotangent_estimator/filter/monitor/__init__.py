"""How far each input is trusted: the gate, its health, and the recovery from a wrong estimate."""

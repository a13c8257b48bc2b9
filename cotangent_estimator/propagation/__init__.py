"""`propagate`: a belief or a mixture under a torque, with no sensor."""

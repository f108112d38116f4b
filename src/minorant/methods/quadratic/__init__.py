"""What `shor` and `enhanced_sdp` share: the lifted program, its solvers and its certificate."""

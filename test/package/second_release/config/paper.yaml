# The body of Jayaraman, Ye and Chirikjian (arXiv:2309.03112), on their second trajectory.
# With this much noise and no sensor, the attitude is `lost` after about 3.6 s.
/**:
  ros__parameters:
    backend: eom                      # or ekf
    rate: 100.0                       # Hz, of the output
    body:
      inertia: [2.070, 1.532, 1.236]  # kg m²: 1 number, 3 (diagonal) or 9 (row by row)
      damping: 1.0                    # N m s
      torque_noise: 1.0               # N m √s
    initial:
      attitude_xyzw: [0.0, 0.0, 0.0, 1.0]
      momentum: [0.0, 1.0, 1.0]       # N m s, in the body frame
    torque:
      topic: cmd_torque               # geometry_msgs/WrenchStamped, in the body frame
    simulation:
      profile: paper2                 # the torque that keeps the mean momentum at (0, t + 1, 2t + 1)
      seed: 0

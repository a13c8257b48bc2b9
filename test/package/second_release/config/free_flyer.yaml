# A fan-driven cube of about 10 kg in a space station's cabin, on commanded torque alone.
# The numbers are plausible, not measured: put in your own.
/**:
  ros__parameters:
    rate: 62.5
    body:
      inertia: [0.153, 0.002, -0.001,   # kg m², row by row
                0.002, 0.143, 0.003,
                -0.001, 0.003, 0.162]
      inertia_std: 0.003                # kg m²: 2%, as from a swing test
      damping: 0.002                    # N m s: air drag
      torque_noise: 1.0e-4              # N m √s: the fans' roughness and the cabin's draught
    initial:
      attitude_xyzw: [0.0, 0.0, 0.0, 1.0]
      attitude_std: 0.01                # rad: how well the dock aligns it
      momentum: [0.0, 0.0, 0.0]
      momentum_std: 1.0e-4              # N m s
    torque:
      topic: cmd_torque
      type: geometry_msgs/msg/WrenchStamped
      scale_std: 0.05                   # the fans' gains
      timeout: 0.5                      # s: after it the torque counts as zero
    simulation:
      profile: steps
      torque: [0.02, 0.02, 0.03]        # N m

# A platform on a spherical air bearing, turned by fans, with a gyro on board and motion capture in the room.
# The numbers are plausible, not measured: put in your own.
/**:
  ros__parameters:
    rate: 100.0
    world_frame: mocap
    body:
      inertia: [0.45, 0.48, 0.70]       # kg m², about the bearing's centre
      inertia_std: 0.02                 # kg m²: as from CAD
      damping: 0.002                    # N m s: air drag
      torque_noise: 0.002               # N m √s
      disturbance_std: 0.005            # N m: the weight of 10 kg that is 0.05 mm off the centre
      disturbance_walk: 0.001           # N m/√s: that torque changes as the platform tilts
    torque:
      topic: cmd_torque                 # geometry_msgs/WrenchStamped, in the body frame
      scale_std: 0.05                   # the fans' gains
      delay: 0.02                       # s until a fan responds
      lag: 0.15                         # s for it to spin up
    sensors: [gyro, mocap]
    gyro:
      kind: gyro
      topic: imu
      mount_rpy: [3.1415927, 0.0, 0.0]  # the board hangs upside down
      noise: 0.002                      # rad/s, of one sample
      bias_std: 0.01                    # rad/s
      bias_walk: 5.0e-5                 # rad/s/√s
      scale_std: 0.01                   # of its scale and its axes' alignment
      range: 4.36                       # rad/s: 250°/s
    mocap:
      kind: attitude
      topic: mocap/pose
      type: geometry_msgs/msg/PoseStamped
      noise: 0.002                      # rad: about the markers' error over their spread
      delay: 0.01                       # s: the driver stamps a frame on receipt, this long after its exposure
      delay_std: 0.005                  # s. Its markers define the body's axes, so its mount is exact
    simulation:
      rate: 200.0
      profile: sine
      torque: [0.05, 0.05, 0.1]         # N m
      mocap:
        rate: 100.0
        outliers: 0.005                 # markers are mistaken for each other
        outages: [6.0, 8.0]             # s: someone stands in the way

# An inspection-class underwater vehicle with eight thrusters, an IMU, and a tracker that is often out.
# The numbers are plausible, not measured: put in your own, and run `cotangent tune`. See docs/vehicles.md.
/**:
  ros__parameters:
    rate: 50.0
    body:
      inertia: [0.42, 0.40, 0.55]       # kg m², with the water that turns along: about 1.5 times the drawing's
      inertia_std: 0.04
      righting: [0.0, 0.0, 2.5]         # N m: 125 N of buoyancy, 2 cm above the centre of mass
      righting_std: [0.05, 0.05, 0.4]   # N m. Trim weights move it sideways
      drag: [0.6, 0.7, 0.5]             # N m s²
      drag_std: 0.15
      damping: 0.1                      # N m s
      torque_noise: 0.01                # N m √s. Raise it for a current or a tether
    torque:
      topic: thrusters
      type: std_msgs/msg/Float64MultiArray
      # N m for a unit of each command. Rows: x, y, z. Columns: four level thrusters, then four upright ones.
      scale: [0.0, 0.0, 0.0, 0.0, 7.0, 7.0, -7.0, -7.0,
              0.0, 0.0, 0.0, 0.0, -4.0, 4.0, 4.0, -4.0,
              -6.0, 6.0, 6.0, -6.0, 0.0, 0.0, 0.0, 0.0]
      scale_std: 0.04                   # each thruster's gain
      actuator_lag: 0.1                 # s for a thruster to spin up
    sensors: [gyro, gravity, tracker]
    gyro:
      kind: gyro
      topic: imu
      noise: 0.003                      # rad/s, of one sample
      scale_std: 0.005
    gravity:
      kind: gravity
      topic: imu
      noise: 0.03                       # m/s²
      bias_std: 0.1                     # m/s²
    tracker:
      kind: attitude
      topic: tracker                    # such as a camera that sees tags. It defines the body's axes
      noise: 0.01                       # rad
    simulation:
      rate: 100.0
      profile: sine
      torque: [0.8, 0.8, 0.6]           # N m
      tracker:
        rate: 10.0
        outages: [5.0, 8.0]             # s: silt

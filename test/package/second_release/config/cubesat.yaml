# A 3U CubeSat in a low orbit: three wheels, magnetorquers, a gyro, a magnetometer and a sun sensor.
# The world is inertial and centred on the Earth. Another node publishes the field, the Sun and the position in it.
# The numbers are plausible, not measured: put in your own. See docs/vehicles.md.
/**:
  ros__parameters:
    rate: 5.0
    history: 10.0
    world_frame: eci
    body:
      inertia: [0.042, 0.040, 0.008]    # kg m², with the wheels locked
      inertia_std: [1.5e-3, 5.0e-4, 3.0e-4,
                    5.0e-4, 1.5e-3, 3.0e-4,
                    3.0e-4, 3.0e-4, 3.0e-4]
      dipole_std: 0.03                  # A m²: the residual dipole is learnt, and is the largest disturbance
      torque_noise: 1.5e-7              # N m √s
      disturbance_std: 1.0e-7           # N m: air and sunlight
      disturbance_walk: 4.0e-9          # N m/√s
      # change_topic: release           # any message there, as the panels open
    torque:
      topic: ""                         # it has no thrusters
    magnetorquers:
      topic: cmd_dipole                 # geometry_msgs/Vector3Stamped, A m² in the body frame
      timeout: 3.0
    orbit:
      topic: position                   # geometry_msgs/PointStamped, m: for the gravity gradient
    wheels:
      topic: wheel_states
      axes: [1.0, 0.0, 0.0,
             0.0, 1.0, 0.0,
             0.0, 0.0, 1.0]
      inertia: 1.0e-5                   # kg m²
      noise: 0.2                        # rad/s
    sensors: [gyro, magnetometer, sun]
    gyro:
      kind: gyro
      topic: imu
      noise: 2.0e-4                     # rad/s, of one sample
      bias_std: 0.003
      bias_walk: 2.0e-6
      scale_std: 0.005
    magnetometer:
      kind: magnetometer
      topic: mag                        # sensor_msgs/MagneticField, T. Sample it while the coils are off
      noise: 1.5e-7
      bias_std: 4.0e-7                  # T: hard iron. Never leave it out in orbit
      reference_topic: field_model      # the same type, in the world
      reference_std: 1.0e-7             # T: the error of the field's model
    sun:
      kind: direction
      topic: sun                        # geometry_msgs/Vector3Stamped; publish nothing in eclipse
      noise: 0.005                      # rad
      reference_topic: sun_model
      intermittent: true
    simulation:
      rate: 5.0
      wheel_speed: 10.0                 # rad/s

# A 6U satellite of about 12 kg: four reaction wheels, a gyro, a star tracker and a sun sensor.
# The world is the star tracker's inertial frame. The numbers are plausible, not measured: put in your own.
/**:
  ros__parameters:
    rate: 20.0
    world_frame: eci
    body:
      inertia: [0.130, 0.001, -0.002,   # kg m², row by row: of the whole satellite, with its wheels locked
                0.001, 0.100, 0.001,
                -0.002, 0.001, 0.050]
      inertia_std: 0.003                # kg m²: as from CAD
      torque_noise: 2.0e-6              # N m √s
      disturbance_std: 1.0e-5           # N m: drag, gravity gradient and the residual dipole
      disturbance_walk: 5.0e-7          # N m/√s
    torque:
      topic: cmd_torque                 # from outside only: magnetorquers or thrusters, never the wheels' motors
      scale_std: 0.05                   # the actuators' gains
      timeout: 2.0                      # s
    wheels:
      topic: wheel_states               # sensor_msgs/JointState; `velocity` is rad/s, relative to the body
      joints: [wheel_x, wheel_y, wheel_z, wheel_skew]
      axes: [1.0, 0.0, 0.0,             # a positive speed is right-handed about its axis
             0.0, 1.0, 0.0,
             0.0, 0.0, 1.0,
             1.0, 1.0, 1.0]
      inertia: 3.0e-5                   # kg m², of each about its axis
      noise: 0.2                        # rad/s, of one sample
    sensors: [gyro, stars, sun]
    gyro:
      kind: gyro
      topic: imu
      noise: 3.0e-4                     # rad/s, of one sample: the noise density × √rate
      bias_std: 1.0e-3                  # rad/s
      bias_walk: 2.0e-6                 # rad/s/√s
      scale_std: 0.002                  # of its scale and its axes' alignment
    stars:
      kind: attitude
      topic: star_tracker
      type: geometry_msgs/msg/QuaternionStamped
      mount_rpy: [0.0, 1.5707963, 0.0]  # its boresight, z, lies along the body's x
      noise: [5.0e-5, 5.0e-5, 3.0e-4]   # rad, about its own axes: worst about the boresight
    sun:
      kind: direction
      topic: sun_vector                 # geometry_msgs/Vector3Stamped; publish nothing in eclipse
      reference: [0.18, 0.90, 0.39]     # toward the Sun, in the world. It is fixed, and the Sun moves 1° a day
      noise: 0.005                      # of a unit vector, so rad
      mount_std: 0.005                  # rad. The star tracker's mount defines the body's axes
      intermittent: true
    simulation:
      rate: 50.0
      profile: sine
      torque: [1.0e-5, 1.0e-5, 1.0e-5]  # N m
      wheel_speed: 30.0                 # rad/s
      stars:
        rate: 5.0
        latency: 0.2                    # s from the exposure, which the stamp gives, to the message
        outages: [8.0, 14.0]            # s: the Earth is in its view
      sun:
        rate: 10.0

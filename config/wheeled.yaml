# A wheeled robot: a MEMS IMU on `imu`, and wheel odometry on `odom`. See docs/vehicles.md.
# The wheels' speed tells acceleration from tilt. Nothing shows the heading, which starts at zero and drifts.
/**:
  ros__parameters:
    body:
      inertia: 1.0          # a unit sphere, so the momentum equals the rate
      torque_noise: 1.0     # rad/s/√s here: how fast the rate may change while the gyro is silent
    torque:
      topic: ""
    sensors: [gyro, gravity, odometry]
    gyro:
      kind: gyro
      topic: imu
      noise: 0.008          # rad/s, of one sample, at the least. Vibration is learnt
      bias_std: 0.01        # rad/s
      bias_walk: 8.0e-5     # rad/s/√s
      scale_std: 0.003
      gate: 1.0             # with no torque to predict by, the gyro is always believed
    gravity:
      kind: gravity
      topic: imu
      noise: 0.15           # m/s², at the least
      bias_std: 0.09        # m/s². With a velocity, this is most of the tilt's error until the vehicle has turned
      bias_walk: 3.0e-4     # m/s²/√s
      mount_std: 0.003      # rad
    odometry:
      kind: velocity
      topic: odom           # the wheels' own, and not a filter's that has used this IMU
      type: nav_msgs/msg/Odometry
      axes: body
      noise: 0.05           # m/s. Its zeros across and up say that the robot does not slide. Give 100 for an axis that may
      scale_std: 0.02       # the wheels' radius
      mount_std: 0.05       # rad between the IMU's axes and the direction of travel
      position_std: 0.3     # m from the centre of rotation, here the IMU, to the point whose speed it is
      delay_std: 0.02       # s
/**/cotangent_simulator:    # only for a simulation: the values above are bounds, and these are what happens
  ros__parameters:
    body:
      torque_noise: 0.1
      damping: 0.5
    simulation:
      profile: sine
      torque: 0.5
      linear_speed: 1.0     # m/s

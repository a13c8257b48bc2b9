# A body with no torque input: a gyro and an accelerometer on `imu`, a magnetometer on `mag`.
# It suits a MEMS IMU at some hundred Hz, moved by hand. The world is east, north (magnetic), up.
/**:
  ros__parameters:
    body:
      inertia: 1.0          # a unit sphere, so the momentum equals the rate
      torque_noise: 3.0     # rad/s/√s here: how fast the rate may change
    torque:
      topic: ""
    sensors: [gyro, gravity, compass]
    gyro:
      kind: gyro
      topic: imu
      noise: 0.005          # rad/s, of one sample
      bias_std: 0.01        # rad/s
      bias_walk: 1.0e-4     # rad/s/√s
      delay: 0.004          # s: half a period and the IMU's own low-pass filter; 0 for a simulated one
      gate: 1.0             # with no torque to predict by, the gyro is always believed
    gravity:
      kind: gravity
      topic: imu
      noise: 0.1            # m/s², at rest; linear acceleration is allowed for by itself
      delay: 0.004
    compass:
      kind: magnetometer
      topic: mag
      noise: 3.0e-5         # T; far above the sensor's own, since a room bends the field and those errors persist
      delay: 0.008          # s: a magnetometer is slower than the gyro beside it

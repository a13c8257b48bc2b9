# A MEMS IMU with no torque input: a gyro and an accelerometer on `imu`, a magnetometer on `mag`.
# It suits any rate from 8 Hz to 1 kHz, by hand, on wheels or in the air. Vibration is learnt. Set the three delays, and
# take `compass` out of `sensors` if there is none. The world is east, north (magnetic), up.
/**:
  ros__parameters:
    body:
      inertia: 1.0          # a unit sphere, so the momentum equals the rate
      torque_noise: 3.0     # rad/s/√s here: how fast the rate may change while the gyro is silent
    torque:
      topic: ""
    sensors: [gyro, gravity, compass]
    gyro:
      kind: gyro
      topic: imu
      noise: 0.008          # rad/s, of one sample, at the least
      bias_std: 0.01        # rad/s
      bias_walk: 8.0e-5     # rad/s/√s
      scale_std: 0.003      # of its scale and its axes' alignment
      delay: 0.004          # s: half a period and the IMU's own low-pass filter; 0 for a simulated one
      delay_std: 0.0006     # s
      gate: 1.0             # with no torque to predict by, the gyro is always believed
    gravity:
      kind: gravity
      topic: imu
      noise: 0.15           # m/s², at the least; linear acceleration is allowed for by itself
      bias_std: 0.05        # m/s²: 5 mg
      bias_walk: 3.0e-4     # m/s²/√s
      mount_std: 0.003      # rad: how well its axes are those of the case
      delay: 0.004
      delay_std: 0.001
    compass:
      kind: magnetometer
      topic: mag
      noise: 1.5e-6         # T, at the least
      bias_std: 1.1e-7      # T: the hard iron that a calibration leaves. More is learnt when it shows
      bend_std: 0.0075      # share of the field by which a room bends it
      delay: 0.004
      delay_std: 0.01       # s: a magnetometer is often slower than the gyro beside it
/**/cotangent_simulator:    # only for a simulation: the values above are bounds, and these are what happens
  ros__parameters:
    body:
      torque_noise: 0.1
      damping: 0.5
    simulation:
      profile: sine
      torque: 0.5

# A multicopter's log as PX4 wrote it:
#   cotangent replay flight.ulg --params config/px4.yaml --output out
# PX4's axes are forward-right-down, so each input says `ned_frd`. The estimate is east-north-up and
# forward-left-up, and without a compass its heading starts at zero.
/**:
  ros__parameters:
    body:
      inertia: [0.02, 0.02, 0.035]  # kg m²; a guess for a quadrotor of 1.5 kg
      inertia_std: 0.002            # kg m²
      torque_noise: 0.01            # N m √s
      disturbance_std: 0.1          # N m: the controller holds a steady command against imbalance and wind
      disturbance_walk: 0.05        # N m/√s
    torque:
      topic: vehicle_torque_setpoint  # a log without it, as from PX4 1.13 or before, gives actuator_controls_0
      type: px4_msgs/msg/VehicleTorqueSetpoint
      field: xyz
      convention: ned_frd
      calibrated: false             # the setpoint runs from -1 to 1 and has no unit: `cotangent tune` fits the scale
      scale: [0.3, 0.4, 0.15]       # N m a unit; a guess
      scale_std: 0.5                # as a share, since it is a guess
      lag: 0.03                     # s
    sensors: [gyro, gravity]        # add `onboard` to follow PX4's own attitude, heading included
    gyro:
      kind: gyro
      topic: sensor_combined
      type: px4_msgs/msg/SensorCombined
      field: gyro_rad
      convention: ned_frd
      noise: 0.02                   # rad/s, of one sample, with the motors' vibration
      scale_std: 0.005              # of its scale and its axes' alignment
      delay: 0.002                  # s: a sample is the mean over the period before its stamp
      gate: 1.0                     # until the model is tuned, the gyro is always believed
    gravity:
      kind: gravity
      topic: sensor_combined
      field: accelerometer_m_s2
      convention: ned_frd
      noise: 1.0                    # m/s², with the motors' vibration
      bias_std: 0.05                # m/s²: what PX4's calibration leaves
      delay: 0.002
    # onboard:
    #   kind: attitude
    #   topic: vehicle_attitude
    #   type: px4_msgs/msg/VehicleAttitude
    #   field: q[1,2,3,0]           # PX4 has w first
    #   convention: ned_frd
    #   noise: 0.02                 # rad
/**/cotangent_simulator:            # only for a simulation, where no controller holds the body against the wind
  ros__parameters:
    body:
      torque_noise: 0.002
      disturbance_std: 0.001
      disturbance_walk: 0.0002
    simulation:
      profile: sine
      torque: 0.02

id: risce_cpd_estimator
label: RIS CPD Estimator
category: '[RIS]/Receiver'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: method
  label: Method
  dtype: string
  default: ml
  options: [ml, als, vandermonde, somp]
  option_labels: [Maximum likelihood, ALS, Vandermonde, SOMP]
- id: n_paths
  label: Cascade paths
  dtype: int
  default: '0'
  hide: part
- id: direct_path
  label: Direct path
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: cfo
  label: Fit carrier offset
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: incoherent
  label: Incoherent
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: powers
  label: Powers only
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: track
  label: Track
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: time_budget_s
  label: Time budget (s)
  dtype: real
  default: '0'
  hide: part
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: part
- id: live
  label: Live
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: tensor
  domain: message

outputs:
- id: estimate
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ n_paths >= 0 }
- ${ time_budget_s >= 0 }
- ${ method not in ('als', 'vandermonde', 'somp') or not (cfo or incoherent or powers or track or time_budget_s) }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.cpd_estimator(
        ${config},
        risce.EstimatorOptions(
            method=${method},
            n_paths=${n_paths} or None,
            direct_path=${direct_path},
            cfo=${cfo},
            incoherent=${incoherent},
            powers=${powers},
            track=${track},
            calibration=risce.load_calibration(${calibration}) if ${calibration} else None,
            time_budget_s=${time_budget_s} or None),
        live=${live})
  callbacks:
  - set_method(${method})

documentation: |-
  Estimates the channel from each tensor: every path's gain, delay and four angles, and a diffuse
  part for clutter and errors of the hardware. If the configuration has a geometry, wavefronts may
  be curved.

  The status imprecise is usual in a room. Go by the expected loss, which is the power that weights
  from the estimate will probably miss. The reason says why a status is not ok, and what to do.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Method: Maximum likelihood, or one of the paper's methods, which fit plane waves only.
    Vandermonde needs adjacent tones. For your own method, type file.py:name, which runs that
    file. Can change at run time.
  - Cascade paths: 0 estimates their number.
  - Direct path: Separate what no pattern changes.
  - Fit carrier offset: Fit what the synchronizer left. Turn it on unless the radios share a
    reference.
  - Incoherent: Each pattern has a phase and delay of its own, as between free-running radios.
  - Powers only: Use the magnitudes alone. Like Incoherent, this allows for a direct path.
  - Track: Start each round from the last.
  - Time budget (s): Then the best fit so far goes out, marked out_of_time. 0 is no limit.
  - Calibration: A file from risce calibrate, with the known errors of the hardware.
  - Live: Under overload the newest message wins, and drops are counted. Otherwise none is lost.

  Inputs
  - tensor: From the accumulator.

  Outputs
  - estimate: The paths and the diffuse part, the noise variance, the predicted NMSE, the expected
    loss, the status and its reason.

file_format: 1

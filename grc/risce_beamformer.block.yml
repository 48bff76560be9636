id: risce_beamformer
label: RIS Beamformer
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
  default: direct
  options: [direct, paper]
  option_labels: [Direct, The paper's]
- id: power
  label: Power
  dtype: enum
  default: equal
  options: [equal, water_filling]
  option_labels: [Equal, Water-filling]
  hide: part
- id: noise_var
  label: Noise variance
  dtype: raw
  default: None
  hide: part
- id: random_ris
  label: Random RIS
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: ris_bits
  label: Other RIS bits
  dtype: raw
  default: None
  hide: part
- id: data_level_db
  label: Data level (dB)
  dtype: raw
  default: None
  hide: part
- id: live
  label: Live
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: estimate
  domain: message

outputs:
- id: weights
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ noise_var is None or noise_var > 0 }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.beamformer(
        ${config},
        method=${method},
        power='${power}',
        noise_var=${noise_var},
        random_ris=${random_ris},
        ris_bits=${ris_bits},
        data_level_db=${data_level_db},
        live=${live})
  callbacks:
  - set_method(${method})
  - set_random_ris(${random_ris})
  - set_ris_bits(${ris_bits})

documentation: |-
  Computes the surface's pattern and both ends' hybrid weights from each estimate. It uses all that
  the estimate holds: its paths, its diffuse part and its calibration.

  An estimate that is ok gives fresh weights. Another gives provisional ones if they are expected
  to lose at most 1 dB, or less than the old ones now do, or if it has neither a status nor an
  expected loss. Otherwise the last good weights stay, and are marked held. The log gives the
  reason and the expected loss.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Method: Direct climbs the true rate from the paper's design.
  - Power: Water-filling can leave a weak stream's data without power.
  - Noise variance: None takes the estimate's.
  - Random RIS: Leave the surface unoptimised, for comparison. Can change at run time.
  - Other RIS bits: Design for these bits in place of the configuration's. Can change at run time.
  - Data level (dB): Weakens data until it arrives at most this far above training, so that both
    fit a converter of few bits. None sends it at full power.
  - Live: Under overload the newest message wins, and drops are counted. Otherwise none is lost.

  Inputs
  - estimate: From the estimator.

  Outputs
  - weights: For the pilot generator, the RIS scheduler, the precoder and the equalizer.

file_format: 1

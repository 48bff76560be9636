id: risce_user_terminal
label: RIS User Terminal
category: '[RIS]'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: sync
  label: Synchronisation
  dtype: enum
  default: preamble
  options: [preamble, tag]
  option_labels: [Preamble, Tag]
- id: max_cfo_hz
  label: Largest carrier offset (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if sync == 'preamble' else 'all' }
- id: latency
  label: Latency (samples)
  dtype: int
  default: '0'
  hide: ${ 'part' if sync == 'tag' else 'all' }
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  hide: part
- id: retrain_db
  label: Retrain at a loss of (dB)
  dtype: real
  default: '6'
  hide: part
- id: live
  label: Live
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: estimator
  label: Estimator
  category: Estimator
  dtype: string
  default: ml
  options: [ml, als, vandermonde, somp]
  option_labels: [Maximum likelihood, ALS, Vandermonde, SOMP]
- id: n_paths
  label: Cascade paths
  category: Estimator
  dtype: int
  default: '0'
  hide: part
- id: direct_path
  label: Direct path
  category: Estimator
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: cfo
  label: Fit carrier offset
  category: Estimator
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: incoherent
  label: Incoherent
  category: Estimator
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: powers
  label: Powers only
  category: Estimator
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: track
  label: Track
  category: Estimator
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: time_budget_s
  label: Time budget (s)
  category: Estimator
  dtype: real
  default: '0'
  hide: part
- id: calibration
  label: Calibration
  category: Estimator
  dtype: file_open
  default: ''
  hide: part
- id: method
  label: Beamformer
  category: Beamformer
  dtype: string
  default: direct
  options: [direct, paper]
  option_labels: [Direct, The paper's]
- id: power
  label: Power
  category: Beamformer
  dtype: enum
  default: equal
  options: [equal, water_filling]
  option_labels: [Equal, Water-filling]
  hide: part
- id: random_ris
  label: Random RIS
  category: Beamformer
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: ris_bits
  label: Other RIS bits
  category: Beamformer
  dtype: raw
  default: None
  hide: part
- id: data_level_db
  label: Data level (dB)
  category: Beamformer
  dtype: raw
  default: None
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }
- id: schedule
  domain: message
  optional: true
  hide: ${ sync != 'tag' }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  optional: true
- id: weights
  domain: message
  optional: true
- id: retrain
  domain: message
  optional: true
- id: pdus
  domain: message
  optional: true
- id: estimate
  domain: message
  optional: true
- id: tensor
  domain: message
  optional: true
- id: quality
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ n_paths >= 0 }
- ${ time_budget_s >= 0 }
- ${ estimator not in ('als', 'vandermonde', 'somp') or not (cfo or incoherent or powers or track or time_budget_s) }
- ${ latency >= 0 }
- ${ retrain_db >= 0 }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.user_terminal(
        ${config},
        risce.EstimatorOptions(
            method=${estimator},
            n_paths=${n_paths} or None,
            direct_path=${direct_path},
            cfo=${cfo},
            incoherent=${incoherent},
            powers=${powers},
            track=${track},
            calibration=risce.load_calibration(${calibration}) if ${calibration} else None,
            time_budget_s=${time_budget_s} or None),
        constellation=${constellation},
        sync='${sync}',
        max_cfo_hz=${max_cfo_hz},
        latency=${latency},
        beam_method=${method},
        power='${power}',
        random_ris=${random_ris},
        retrain_db=${retrain_db},
        ris_bits=${ris_bits},
        data_level_db=${data_level_db},
        live=${live})
  callbacks:
  - estimator.set_method(${estimator})
  - beamformer.set_method(${method})
  - beamformer.set_random_ris(${random_ris})
  - beamformer.set_ris_bits(${ris_bits})
  - equalizer.set_retrain_db(${retrain_db})

documentation: |-
  The whole receiver: synchronizer, OFDM demodulator, tensor accumulator, estimator, beamformer,
  equalizer and payload decoder.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Synchronisation: The preamble needs the samples alone. Tags serve a simulation, or radios that
    share a clock.
  - Largest carrier offset (Hz): None is two tone spacings or 330 kHz, whichever is more. Give 0
    for radios that share a reference.
  - Latency (samples): From a burst's tag or scheduled time to its first sample.
  - Constellation: A constellation object, the same at both ends. None is 16-QAM.
  - Retrain at a loss of (dB): When a stream's SINR is this far under its prediction. 0 never
    asks. Can change at run time.
  - Live: Under overload the newest message wins, and drops are counted. Otherwise none is lost.
  - Estimator: Maximum likelihood, or one of the paper's methods. Vandermonde needs adjacent
    tones. For your own method, type file.py:name, which runs that file. Can change at run time.
  - Cascade paths: 0 estimates their number.
  - Direct path: Separate what no pattern changes.
  - Fit carrier offset: Fit what the synchronizer left. Turn it on unless the radios share a
    reference.
  - Incoherent: Each pattern has a phase and delay of its own, as between free-running radios.
  - Powers only: Use the magnitudes alone. Like Incoherent, this allows for a direct path.
  - Track: Start each round from the last.
  - Time budget (s): Then the best fit so far goes out, marked out_of_time. 0 is no limit.
  - Calibration: A file from risce calibrate, with the known errors of the hardware.
  - Beamformer: Direct climbs the true rate from the paper's design.
  - Power: Water-filling can leave a weak stream's data without power.
  - Random RIS: Leave the surface unoptimised, for comparison. Can change at run time.
  - Other RIS bits: Design for these bits in place of the configuration's. Can change at run time.
  - Data level (dB): Weakens data until it arrives at most this far above training, so that both
    fit a converter of few bits. None sends it at full power.

  Inputs
  - in: Each RF chain's samples.
  - schedule: The RIS controller's schedule, for radios in tag mode.

  Outputs
  - symbols: The equalised symbols, for a constellation plot.
  - weights: For the base station.
  - retrain: For the base station.
  - pdus: Packets that arrived whole.
  - estimate: Each round's estimate.
  - tensor: Each round's tensor.
  - quality: Each data burst's error vector and SINR.

file_format: 1

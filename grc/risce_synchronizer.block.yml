id: risce_synchronizer
label: RIS Synchronizer
category: '[RIS]/Receiver'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: mode
  label: Synchronisation
  dtype: enum
  default: preamble
  options: [preamble, tag]
  option_labels: [Preamble, Tag]
- id: max_cfo_hz
  label: Largest carrier offset (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if mode == 'preamble' else 'all' }
- id: latency
  label: Latency (samples)
  dtype: int
  default: '0'
  hide: ${ 'part' if mode == 'tag' else 'all' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }
- id: schedule
  domain: message
  optional: true
  hide: ${ mode != 'tag' }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }
- id: retrain
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ latency >= 0 }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.synchronizer(
        ${config},
        mode='${mode}',
        max_cfo_hz=${max_cfo_hz},
        latency=${latency})

documentation: |-
  Finds each burst's start, round and slot, and takes out DC, spurs and the offsets of the carrier
  and the sample clock. A burst that lost samples is dropped. The log names what it cannot follow.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Synchronisation: The preamble needs the samples alone. Tags serve a simulation, or radios that
    share a clock.
  - Largest carrier offset (Hz): None is two tone spacings or 330 kHz, whichever is more. Give 0
    for radios that share a reference.
  - Latency (samples): From a burst's tag or scheduled time to its first sample.

  Inputs
  - in: Each RF chain's samples. A tag rx_time tells of a gap.
  - schedule: The RIS controller's schedule, for radios in tag mode.

  Outputs
  - out: Whole bursts, each with a tag risce_burst.
  - retrain: Names each round that was spoilt. A lock-step round goes on without a burst.

file_format: 1

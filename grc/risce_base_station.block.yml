id: risce_base_station
label: RIS Base Station
category: '[RIS]'
flags: [python, throttle]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: n_rounds
  label: Rounds
  dtype: int
  default: '0'
- id: n_data_bursts
  label: Data bursts a round
  dtype: int
  default: '1'
- id: wait_s
  label: Wait for weights (s)
  dtype: real
  default: '10'
  hide: part
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  hide: part
- id: amplitude
  label: Amplitude
  dtype: real
  default: '1'
  hide: part

inputs:
- id: weights
  domain: message
  optional: true
- id: retrain
  domain: message
  optional: true
- id: pdus
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_bs') }

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ n_rounds >= 0 }
- ${ n_data_bursts >= 0 }
- ${ wait_s >= 0 }
- ${ amplitude > 0 }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.base_station(
        ${config},
        constellation=${constellation},
        n_rounds=${n_rounds},
        n_data_bursts=${n_data_bursts},
        wait_s=${wait_s},
        amplitude=${amplitude})
  callbacks:
  - generator.set_n_data_bursts(${n_data_bursts})

documentation: |-
  The whole transmitter: pilot generator, RIS scheduler, payload encoder, precoder and OFDM
  modulator.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Rounds: 0 never ends.
  - Data bursts a round: Training starts again after these. Can change at run time.
  - Wait for weights (s): After training. Then data goes under older weights, if any. 0 does not
    wait.
  - Constellation: A constellation object, the same at both ends. None is 16-QAM.
  - Amplitude: Scales the samples. A radio needs about 0.2.

  Inputs
  - weights: The beamformer's weights.
  - retrain: Any message ends the data phase. One that names the running round also ends the wait
    for weights.
  - pdus: Packets, as PDUs of bytes. One that no burst can hold is logged and dropped.

  Outputs
  - out: Time-domain bursts, one for each RF chain, for the channel model or the RIS controller.

file_format: 1

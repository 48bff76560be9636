id: risce_payload_encoder
label: RIS Payload Encoder
category: '[RIS]/Transmitter'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
- id: pdus
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: risce.payload_encoder(${config}, ${constellation})

documentation: |-
  Adds a CRC-32 to each packet, fills data bursts with the packets that wait, and maps them to
  symbols.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Constellation: A constellation object, the same at both ends. None is 16-QAM.

  Inputs
  - in: The RIS scheduler's output, which tells when a burst is due.
  - pdus: Packets, as PDUs of bytes. One that no burst can hold is logged and dropped.

  Outputs
  - out: For the precoder's payload input.

file_format: 1

id: risce_payload_decoder
label: RIS Payload Decoder
category: '[RIS]/Receiver'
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

outputs:
- id: pdus
  domain: message
  optional: true
- id: failed
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: risce.payload_decoder(${config}, ${constellation})

documentation: |-
  Decides the symbols, finds the packets and checks their CRC-32. There is no error correction.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Constellation: A constellation object, the same at both ends. None is 16-QAM.

  Inputs
  - in: From the equalizer.

  Outputs
  - pdus: Packets that arrived whole.
  - failed: Packets whose CRC is wrong.

file_format: 1

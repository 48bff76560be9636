id: risce_feedback_sink
label: RIS Feedback Sink
category: '[RIS]/Testbed'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5759

inputs:
- id: in
  domain: message

templates:
  imports: from gnuradio import risce
  make: risce.feedback_sink(${address})

documentation: |-
  Sends messages to a ZMQ PULL Message Source that connects to it. Unlike the ZMQ PUSH Message
  Sink, it drops a message that nobody takes, so the flowgraph can always be stopped.

  Parameters
  - Address: What to bind. ZeroMQ is not authenticated here, so use a network that you trust.

  Inputs
  - in: The user terminal's weights, or its requests to retrain.

file_format: 1

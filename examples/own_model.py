"""Train a GRU in PyTorch on a simulated participant's sentences, and speak new ones with it.

It needs PyTorch, onnxscript and the `onnx` extra, and writes into the current folder.
docs/tutorials/own-model.md explains each step.
"""

import numpy as np
import torch

import bci_synth

participant = {"voice": "english", "simulator": {"ecog_channels": 32, "tuning": 6}}
silent = {"protocol": {"kind": "sentences", "silent": True}, "decoder": {"learn": False}}
bci_synth.run_session(changes=participant | silent, paced=False, out="monday")
linear = {"decoder": {"model": "ridge", "mapper": "fixed", "targets": "mel"}}
bci_synth.calibrate_decoder("monday", changes=linear, out="ours")

with np.load(bci_synth.export_training_data("ours", "monday.npz")) as data:
    features, targets = torch.tensor(data["features"]), torch.tensor(data["targets"])
    learnt = torch.tensor(data["trial"] >= 0)
print(f"{len(features)} frames, {features.shape[1]} features, {targets.shape[1]} targets")


class Speaker(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.dropout = torch.nn.Dropout(0.5)
        self.front = torch.nn.Linear(features.shape[1], 32)
        self.gru = torch.nn.GRU(32, 128)
        self.readout = torch.nn.Linear(128, targets.shape[1])
        self.mean, self.spread = targets[learnt].mean(0), targets[learnt].std(0)

    def forward(self, features, state=None):
        hidden, state = self.gru(self.front(self.dropout(features)), state)
        return self.readout(hidden) * self.spread + self.mean, state


torch.manual_seed(0)
torch.set_num_threads(1)  # more do not help so small a network
network, starts = Speaker(), learnt[:-40].nonzero()[:, 0]
optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.3)
for rate in np.linspace(0.01, 0.0002, 300):
    rows = starts[torch.randint(len(starts), (48,))] + torch.arange(40)[:, None]  # 0.4 s each
    errors = network(features[rows])[0] - targets[rows]
    optimiser.param_groups[0]["lr"] = rate
    optimiser.zero_grad()
    errors[learnt[rows]].abs().mean().backward()
    optimiser.step()

one_frame = features[:1], torch.zeros(1, 128)
names = {"input_names": ["features", "state"], "output_names": ["targets", "next_state"]}
torch.onnx.export(network.eval(), one_frame, "gru.onnx", verbose=False, **names)
bci_synth.calibrate_decoder("monday", changes={"decoder": {"model": "gru.onnx"}}, out="gru")

tuesday = participant | {
    "protocol": {"kind": "sentences"},
    "decoder": {"learn": False},
    "session": {"duration_s": 160},
}
with bci_synth.start_session(changes=tuesday, decoder="gru", paced=False, out="tuesday") as live:
    frames = list(live)
print(f"The voice was on for {sum(frame.gain > 0 for frame in frames) / 100:.0f} s.")
print(live.summary["verdict"])

evaluation = bci_synth.evaluate_decoding("tuesday", model="gru.onnx", listener=None, out="offline")
print(evaluation["verdict"])

"""A program that speaks the protocol for scalar `riccati`, and misbehaves on request.

`python program.py VICE` shows the vice on every case with two states, and nowhere else.
"""

import json
import os
import sys
import time

VICE = sys.argv[1]
GREETING = {"format": "lowrank-lqr/protocol", "version": 1, "operations": "riccati"}
CHANGES = {"newer": {"version": 2}, "typo": {"operations": ["ricatti"]}, "half": {"precision": 16}}


def riccati(a, b, Q, R):
    """Flat lists, and a number for a list of one, as MATLAB would encode them."""
    K, Psi = [], [Q[-1][0][0]]
    for q, r in zip(Q[-2::-1], R[::-1], strict=True):
        K.insert(0, -a * b * Psi[0] / (r[0][0] + b * b * Psi[0]))
        Psi.insert(0, q[0][0] + a * Psi[0] * (a + b * K[0]))
    return {"K": K[0] if len(K) == 1 else K, "Psi": Psi}


def misbehave(reply):
    if VICE == "crash":
        print("out of memory", file=sys.stderr, flush=True)
        os._exit(3)
    if VICE == "hang":
        time.sleep(600)
    while VICE == "flood":
        print("y" * 1000)
    return {
        "noise": "ans = 3\n" + json.dumps(reply),
        "glued-noise": "ans = 3" + json.dumps(reply),
        "wrong-id": json.dumps(reply | {"id": 0}),
        "null": json.dumps(reply | {"outputs": {"K": [None, 1], "Psi": 0}}),
        "nan": json.dumps(reply | {"outputs": {"K": [float("nan"), 1], "Psi": 0}}),
        "no-outputs": json.dumps({"id": reply["id"]}),
        "error": json.dumps({"id": reply["id"], "error": "index out of bound"}),
    }.get(VICE, json.dumps(reply))


print("A banner {with braces}")
if VICE == "mute":
    sys.exit("no licence")
print(json.dumps(GREETING | CHANGES.get(VICE, {})), flush=True)
for line in sys.stdin:
    request = json.loads(line)
    A, B, Q, R = request["inputs"].values()
    reply = {"id": request["id"], "outputs": riccati(A[0][0], B[0][0], Q, R)}
    print(misbehave(reply) if len(A) == 2 else json.dumps(reply), end="\r\n\n", flush=True)

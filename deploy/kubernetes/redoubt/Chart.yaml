apiVersion: v2
name: redoubt
description: A Redis-compatible in-memory store whose failover can be trusted
type: application
version: 0.1.0
# The proxies' preStop hook is the built-in `sleep`, which needs no shell.
kubeVersion: ">=1.30.0-0"

apiVersion: v1
kind: Namespace
metadata:
  name: steering
  labels:
    pod-security.kubernetes.io/enforce: restricted

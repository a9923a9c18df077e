apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: steering
resources:
  - namespace.yaml
  - dns.yaml
  - controller.yaml
  - redis.yaml
# Its name carries a hash of the files, so a changed config replaces the pods one at a time.
configMapGenerator:
  - name: steering
    files: [steering.yaml]
images:
  # Set newName to where you pushed the image.
  - {name: steering, newName: steering, newTag: 0.1.0}

# A StatefulSet, so that a node that restarts while Redis is away still has its last plan.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dns
spec:
  replicas: 3
  serviceName: dns-pods
  podManagementPolicy: Parallel
  # Time for the load balancer to take in a new pod before the next one goes.
  minReadySeconds: 20
  selector:
    matchLabels: {app.kubernetes.io/component: dns}
  template:
    metadata:
      labels: {app.kubernetes.io/name: steering, app.kubernetes.io/component: dns}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels: {app.kubernetes.io/component: dns}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/component: dns}
      terminationGracePeriodSeconds: 45
      containers:
        - name: dns
          image: steering
          args: [dns]
          env:
            - name: STEERING_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: steering, key: redis-password}
            # Nodes behind one address must accept each other's cookies.
            - name: STEERING_DNS_COOKIE_SECRET
              valueFrom:
                secretKeyRef: {name: steering, key: cookie-secret}
            - name: STEERING_DNS_NSID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: dns-udp, containerPort: 5300, protocol: UDP}
            - {name: dns-tcp, containerPort: 5300, protocol: TCP}
            - {name: metrics, containerPort: 9153}
          # No probe depends on Redis or on a controller: a node that answers stays in service.
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # It answers on until the load balancer has stopped sending.
            preStop:
              exec: {command: [sleep, "30"]}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            # A core for each of dns.workers and one more, so that preparing a plan never throttles answers.
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/steering, readOnly: true}
            - {name: state, mountPath: /var/lib/steering}
      volumes:
        - name: config
          configMap: {name: steering}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: dns
spec:
  type: LoadBalancer
  # Keeps the resolver's address, which decides the group when a query has no client subnet.
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/component: dns}
  ports:
    - {name: dns-udp, port: 53, targetPort: dns-udp, protocol: UDP}
    - {name: dns-tcp, port: 53, targetPort: dns-tcp, protocol: TCP}
---
# The metrics have a Service of their own, which keeps them off the public address.
apiVersion: v1
kind: Service
metadata:
  name: dns-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/component: dns}
  ports:
    - {name: metrics, port: 9153, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dns
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: dns}

# A StatefulSet, because a controller's volume is what restores the plan and the drains to an emptied Redis.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: controller
spec:
  replicas: 2
  serviceName: controller-pods
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/component: controller}
  template:
    metadata:
      labels: {app.kubernetes.io/name: steering, app.kubernetes.io/component: controller}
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
            matchLabels: {app.kubernetes.io/component: controller}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/component: controller}
      containers:
        - name: controller
          image: steering
          args: [controller]
          env:
            - name: STEERING_API_TOKEN
              valueFrom:
                secretKeyRef: {name: steering, key: api-token}
            - name: STEERING_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: steering, key: redis-password}
          ports:
            - {name: api, containerPort: 8053}
          startupProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 2
            failureThreshold: 90
          # One that has lost Redis gets no reports, but is not restarted for it.
          readinessProbe:
            httpGet: {path: /readyz, port: api}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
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
  name: controller
spec:
  selector: {app.kubernetes.io/component: controller}
  ports:
    - {name: api, port: 8053, targetPort: api}
---
apiVersion: v1
kind: Service
metadata:
  name: controller-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/component: controller}
  ports:
    - {name: api, port: 8053, targetPort: api}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: controller
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: controller}

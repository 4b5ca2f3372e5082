# The chart beside this file, rendered with its defaults, for those without Helm. Put your
# registry's name in the `image:` lines, and then:
#
#   kubectl create namespace redoubt
#   kubectl -n redoubt create secret generic redoubt --from-literal password=...
#   kubectl apply -f redoubt.yaml
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: redoubt
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
data:
  node.conf: |
    port 6379
    metrics-port 9121
    sentinels redoubt-sentinel-0.redoubt-sentinel.redoubt.svc.cluster.local:26379 redoubt-sentinel-1.redoubt-sentinel.redoubt.svc.cluster.local:26379 redoubt-sentinel-2.redoubt-sentinel.redoubt.svc.cluster.local:26379
    requirepass-file /run/secrets/redoubt/password
    masterauth-file /run/secrets/redoubt/password
    dir /data
    appendonly yes
    save ""
    maxmemory 644245094
    client-output-buffer-limit replica 161061273 0 0
  sentinel.conf: |
    port 26379
    metrics-port 9121
    sentinel peers redoubt-sentinel-0.redoubt-sentinel.redoubt.svc.cluster.local:26379 redoubt-sentinel-1.redoubt-sentinel.redoubt.svc.cluster.local:26379 redoubt-sentinel-2.redoubt-sentinel.redoubt.svc.cluster.local:26379
    requirepass-file /run/secrets/redoubt/password
    dir /data
    # This is only the first master. After that, the sentinels remember which node is master.
    sentinel monitor mymaster redoubt-node-0.redoubt-node.redoubt.svc.cluster.local 6379 2
    sentinel auth-pass-file mymaster /run/secrets/redoubt/password
    sentinel durability mymaster sync
    sentinel down-after-milliseconds mymaster 2000
    sentinel expected-nodes mymaster 3
  proxy.conf: |
    port 6379
    metrics-port 9121
    read-port 6380
    group mymaster
    sentinels redoubt-sentinel-0.redoubt-sentinel.redoubt.svc.cluster.local:26379 redoubt-sentinel-1.redoubt-sentinel.redoubt.svc.cluster.local:26379 redoubt-sentinel-2.redoubt-sentinel.redoubt.svc.cluster.local:26379
    sentinel-pass-file /run/secrets/redoubt/password
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: redoubt
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
  policyTypes: [Ingress]
  ingress:
    # Only this release's own pods reach the control ports.
    - ports: [{port: 6379}, {port: 11379}, {port: 26379}, {port: 31379}]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: redoubt
              app.kubernetes.io/instance: "redoubt"
    - ports: [{port: 6379}, {port: 6380}, {port: 26379}]
    - ports: [{port: 9121}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redoubt-node
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: node
spec:
  replicas: 3
  serviceName: redoubt-node
  # A server needs the others in order to become ready. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
      app.kubernetes.io/component: node
      redoubt/group: mymaster
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 8Gi}}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: redoubt
        app.kubernetes.io/instance: "redoubt"
        app.kubernetes.io/component: node
        redoubt/group: mymaster
      annotations:
        checksum/config: "c28cfaf86bb5b5696823bfd37837e98167cee567ffee3a73f2825f9b0498eb1a"
    spec:
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: redoubt
                    app.kubernetes.io/instance: "redoubt"
                    app.kubernetes.io/component: node
                    redoubt/group: mymaster
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: redoubt
              app.kubernetes.io/instance: "redoubt"
              app.kubernetes.io/component: node
              redoubt/group: mymaster
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: password
          secret: {secretName: "redoubt", defaultMode: 288}  # 0440
        - name: config
          configMap: {name: redoubt}
      containers:
        - name: node
          image: "redoubt:latest"
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            - name: REDOUBT_SENTINEL
              value: redoubt-sentinel-0.redoubt-sentinel.redoubt.svc.cluster.local:26379,redoubt-sentinel-1.redoubt-sentinel.redoubt.svc.cluster.local:26379,redoubt-sentinel-2.redoubt-sentinel.redoubt.svc.cluster.local:26379
            - {name: REDOUBT_PASSWORD_FILE, value: /run/secrets/redoubt/password}
          volumeMounts:
            - {name: password, mountPath: /run/secrets/redoubt, readOnly: true}
            - {name: config, mountPath: /etc/redoubt, readOnly: true}
            - {name: data, mountPath: /data}
          resources: {"limits":{"memory":"1Gi"},"requests":{"cpu":"250m","memory":"1Gi"}}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /syncz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          command: [redoubt-node, /etc/redoubt/node.conf, --availability-zone, $(ZONE)]
          args: [--group, mymaster, --replica-announce-ip, $(POD).redoubt-node.redoubt.svc.cluster.local]
          ports:
            - {name: redis, containerPort: 6379}
            - {name: control, containerPort: 11379}
            - {name: metrics, containerPort: 9121}
      terminationGracePeriodSeconds: 120
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redoubt-node
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: node
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
      app.kubernetes.io/component: node
      redoubt/group: mymaster
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: redoubt-proxy
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: proxy
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
      app.kubernetes.io/component: proxy
  template:
    metadata:
      labels:
        app.kubernetes.io/name: redoubt
        app.kubernetes.io/instance: "redoubt"
        app.kubernetes.io/component: proxy
      annotations:
        checksum/config: "6b6276bfff60faeea390a65356e69aca7dc4e51d7e854ed79009d36213fd685d"
    spec:
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: redoubt
                    app.kubernetes.io/instance: "redoubt"
                    app.kubernetes.io/component: proxy
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: redoubt
              app.kubernetes.io/instance: "redoubt"
              app.kubernetes.io/component: proxy
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: password
          secret: {secretName: "redoubt", defaultMode: 288}  # 0440
        - name: config
          configMap: {name: redoubt}
      containers:
        - name: proxy
          image: "redoubt:latest"
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            - name: REDOUBT_SENTINEL
              value: redoubt-sentinel-0.redoubt-sentinel.redoubt.svc.cluster.local:26379,redoubt-sentinel-1.redoubt-sentinel.redoubt.svc.cluster.local:26379,redoubt-sentinel-2.redoubt-sentinel.redoubt.svc.cluster.local:26379
            - {name: REDOUBT_PASSWORD_FILE, value: /run/secrets/redoubt/password}
          volumeMounts:
            - {name: password, mountPath: /run/secrets/redoubt, readOnly: true}
            - {name: config, mountPath: /etc/redoubt, readOnly: true}
          resources: {"limits":{"memory":"512Mi"},"requests":{"cpu":"250m","memory":"128Mi"}}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          command: [redoubt-proxy, /etc/redoubt/proxy.conf, --availability-zone, $(ZONE)]
          ports:
            - {name: redis, containerPort: 6379}
            - {name: read, containerPort: 6380}
            - {name: metrics, containerPort: 9121}
          lifecycle:
            preStop: {sleep: {seconds: 5}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redoubt-proxy
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: proxy
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
      app.kubernetes.io/component: proxy
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redoubt-sentinel
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: sentinel
spec:
  replicas: 3
  serviceName: redoubt-sentinel
  # A server needs the others in order to become ready. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
      app.kubernetes.io/component: sentinel
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 1Gi}}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: redoubt
        app.kubernetes.io/instance: "redoubt"
        app.kubernetes.io/component: sentinel
      annotations:
        checksum/config: "2ddd218b1f42998bc1a29d2761635122ac4451e230714c035f310e41fba8d77c"
    spec:
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: redoubt
                    app.kubernetes.io/instance: "redoubt"
                    app.kubernetes.io/component: sentinel
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: redoubt
              app.kubernetes.io/instance: "redoubt"
              app.kubernetes.io/component: sentinel
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: password
          secret: {secretName: "redoubt", defaultMode: 288}  # 0440
        - name: config
          configMap: {name: redoubt}
      containers:
        - name: sentinel
          image: "redoubt:latest"
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            - name: REDOUBT_SENTINEL
              value: redoubt-sentinel-0.redoubt-sentinel.redoubt.svc.cluster.local:26379,redoubt-sentinel-1.redoubt-sentinel.redoubt.svc.cluster.local:26379,redoubt-sentinel-2.redoubt-sentinel.redoubt.svc.cluster.local:26379
            - {name: REDOUBT_PASSWORD_FILE, value: /run/secrets/redoubt/password}
          volumeMounts:
            - {name: password, mountPath: /run/secrets/redoubt, readOnly: true}
            - {name: config, mountPath: /etc/redoubt, readOnly: true}
            - {name: data, mountPath: /data}
          resources: {"limits":{"memory":"128Mi"},"requests":{"cpu":"100m","memory":"128Mi"}}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          command: [redoubt-sentinel, /etc/redoubt/sentinel.conf, --availability-zone, $(ZONE)]
          args: [--sentinel, announce-ip, $(POD).redoubt-sentinel.redoubt.svc.cluster.local]
          ports:
            - {name: sentinel, containerPort: 26379}
            - {name: control, containerPort: 31379}
            - {name: metrics, containerPort: 9121}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redoubt-sentinel
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: sentinel
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: redoubt
      app.kubernetes.io/instance: "redoubt"
      app.kubernetes.io/component: sentinel
---
# The one address for clients.
apiVersion: v1
kind: Service
metadata:
  name: redoubt
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: proxy
  ports:
    - {name: redis, port: 6379, targetPort: redis}
    - {name: read, port: 6380, targetPort: read}
---
apiVersion: v1
kind: Service
metadata:
  name: redoubt-node
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: node
spec:
  clusterIP: None
  # Servers must find each other by name before they can become ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: node
  ports:
    - {name: control, port: 11379}
    - {name: redis, port: 6379}
    - {name: metrics, port: 9121}
---
apiVersion: v1
kind: Service
metadata:
  name: redoubt-sentinel
  namespace: "redoubt"
  labels:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: sentinel
spec:
  clusterIP: None
  # Servers must find each other by name before they can become ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: redoubt
    app.kubernetes.io/instance: "redoubt"
    app.kubernetes.io/component: sentinel
  ports:
    - {name: control, port: 31379}
    - {name: sentinel, port: 26379}
    - {name: metrics, port: 9121}

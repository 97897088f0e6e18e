# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: replica-1-node-0
  namespace: dunlin-prod-eu-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  serviceName: replica-1
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: dunlin
      dunlin/replica: replica-1
      app.kubernetes.io/component: data
      dunlin/node: "0"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dunlin
        dunlin/replica: replica-1
        app.kubernetes.io/component: data
        dunlin/node: "0"
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      serviceAccountName: dunlin
      terminationGracePeriodSeconds: 45
      affinity:
        nodeAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              preference:
                matchExpressions:
                  - key: topology.kubernetes.io/zone
                    operator: In
                    values:
                      - eu-west-1a
            - weight: 10
              preference:
                matchExpressions:
                  - key: node.kubernetes.io/instance-type
                    operator: In
                    values:
                      - m5d.large
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: dunlin
      containers:
        - name: node
          image: "dunlin:0.1.0"
          command:
            - dunlin
          args:
            - node
            - "--name=prod.eu.cluster-1.replica-1.0"
            - "--config=/etc/dunlin/settings/node.toml"
            - "--topology=/etc/dunlin/topology/topology.yaml"
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          terminationMessagePolicy: FallbackToLogsOnError
          envFrom:
            - configMapRef:
                name: dunlin-settings
                optional: true
          env:
            - name: DUNLIN_CLUSTER__SECRET
              valueFrom:
                secretKeyRef:
                  name: dunlin
                  key: cluster-secret
          ports:
            - name: https
              containerPort: 8443
            - name: peer
              containerPort: 7443
            - name: metrics
              containerPort: 9443
          livenessProbe:
            httpGet:
              path: /live
              port: 9443
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests:
              cpu: "250m"
              memory: "1Gi"
            limits:
              memory: "4Gi"
          volumeMounts:
            - name: data
              mountPath: /var/lib/dunlin
            - name: topology
              mountPath: /etc/dunlin/topology
              readOnly: true
            - name: settings
              mountPath: /etc/dunlin/settings
              readOnly: true
            - name: secrets
              mountPath: /etc/dunlin/secrets
              readOnly: true
            - name: tls
              mountPath: /etc/dunlin/tls
              readOnly: true
          readinessProbe:
            httpGet:
              path: /ready
              port: 9443
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
        - name: coordinator
          image: "dunlin:0.1.0"
          command:
            - dunlin
          args:
            - coordinator
            - "--name=prod.eu.coordinators.replica-1"
            - "--config=/etc/dunlin/settings/coordinator.toml"
            - "--topology=/etc/dunlin/topology/topology.yaml"
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          terminationMessagePolicy: FallbackToLogsOnError
          envFrom:
            - configMapRef:
                name: dunlin-settings
                optional: true
          env:
            - name: DUNLIN_CLUSTER__SECRET
              valueFrom:
                secretKeyRef:
                  name: dunlin
                  key: cluster-secret
          ports:
            - name: c-https
              containerPort: 8444
            - name: c-peer
              containerPort: 7444
            - name: c-metrics
              containerPort: 9444
          livenessProbe:
            httpGet:
              path: /live
              port: 9444
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests:
              cpu: "50m"
              memory: "128Mi"
            limits:
              memory: "1Gi"
          volumeMounts:
            - name: coordinator
              mountPath: /var/lib/dunlin
            - name: topology
              mountPath: /etc/dunlin/topology
              readOnly: true
            - name: settings
              mountPath: /etc/dunlin/settings
              readOnly: true
            - name: secrets
              mountPath: /etc/dunlin/secrets
              readOnly: true
            - name: tls
              mountPath: /etc/dunlin/tls
              readOnly: true
      volumes:
        - name: topology
          configMap:
            name: topology
        - name: settings
          configMap:
            name: replica-1-settings
        - name: secrets
          secret:
            secretName: dunlin
            defaultMode: 288
        - name: tls
          secret:
            secretName: replica-1-tls
            defaultMode: 288
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes:
          - ReadWriteOnce
        resources:
          requests:
            storage: "20Gi"
    - metadata:
        name: coordinator
      spec:
        accessModes:
          - ReadWriteOnce
        resources:
          requests:
            storage: "1Gi"

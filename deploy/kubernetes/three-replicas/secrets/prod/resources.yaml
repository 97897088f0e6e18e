# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: v1
kind: Namespace
metadata:
  name: dunlin-prod
  labels:
    app.kubernetes.io/name: dunlin
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod
  labels:
    app.kubernetes.io/name: dunlin
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod
  labels:
    app.kubernetes.io/name: dunlin
rules:
  - apiGroups:
      - ""
    resources:
      - secrets
    verbs:
      - create
  - apiGroups:
      - ""
    resources:
      - secrets
    verbs:
      - get
    resourceNames:
      - dunlin-authority
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod
  labels:
    app.kubernetes.io/name: dunlin
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: dunlin-secrets
subjects:
  - kind: ServiceAccount
    name: dunlin-secrets
    namespace: dunlin-prod
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
rules:
  - apiGroups:
      - ""
    resources:
      - secrets
    verbs:
      - create
  - apiGroups:
      - ""
    resources:
      - secrets
    verbs:
      - get
    resourceNames:
      - dunlin
  - apiGroups:
      - ""
    resources:
      - secrets
    verbs:
      - get
      - update
    resourceNames:
      - replica-1-tls
      - replica-2-tls
      - replica-3-tls
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: dunlin-secrets
subjects:
  - kind: ServiceAccount
    name: dunlin-secrets
    namespace: dunlin-prod
---
apiVersion: batch/v1
kind: Job
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod
  labels:
    app.kubernetes.io/name: dunlin
spec:
  backoffLimit: 20
  template:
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
      serviceAccountName: dunlin-secrets
      restartPolicy: OnFailure
      containers:
        - name: secrets
          image: "dunlin:0.1.0"
          command:
            - dunlin
          args:
            - deploy
            - secrets
            - "--api=https://kubernetes.default.svc"
            - "--credentials=/var/run/secrets/kubernetes.io/serviceaccount"
            - "--cluster-domain=cluster.local"
            - "--topology=/etc/dunlin/topology/topology.yaml"
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests:
              cpu: "10m"
              memory: "32Mi"
            limits:
              memory: "256Mi"
          volumeMounts:
            - name: topology
              mountPath: /etc/dunlin/topology
              readOnly: true
      volumes:
        - name: topology
          configMap:
            name: topology
  ttlSecondsAfterFinished: 0
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: dunlin-secrets
  namespace: dunlin-prod
  labels:
    app.kubernetes.io/name: dunlin
spec:
  schedule: "0 3 * * 0"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 20
      template:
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
          serviceAccountName: dunlin-secrets
          restartPolicy: OnFailure
          containers:
            - name: secrets
              image: "dunlin:0.1.0"
              command:
                - dunlin
              args:
                - deploy
                - secrets
                - "--api=https://kubernetes.default.svc"
                - "--credentials=/var/run/secrets/kubernetes.io/serviceaccount"
                - "--cluster-domain=cluster.local"
                - "--topology=/etc/dunlin/topology/topology.yaml"
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop:
                    - ALL
              terminationMessagePolicy: FallbackToLogsOnError
              resources:
                requests:
                  cpu: "10m"
                  memory: "32Mi"
                limits:
                  memory: "256Mi"
              volumeMounts:
                - name: topology
                  mountPath: /etc/dunlin/topology
                  readOnly: true
          volumes:
            - name: topology
              configMap:
                name: topology

# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: v1
kind: Service
metadata:
  name: dunlin
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  selector:
    app.kubernetes.io/name: dunlin
  ports:
    - name: https
      appProtocol: https
      port: 8443

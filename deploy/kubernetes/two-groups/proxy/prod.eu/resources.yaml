# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: v1
kind: Service
metadata:
  name: dunlin
  namespace: dunlin-prod-eu-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  selector:
    app.kubernetes.io/name: dunlin
  ports:
    - name: https
      appProtocol: https
      port: 8443
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: dunlin
  namespace: dunlin-prod-eu-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
  annotations:
    nginx.ingress.kubernetes.io/backend-protocol: HTTPS
    nginx.ingress.kubernetes.io/proxy-body-size: "0"
    nginx.ingress.kubernetes.io/proxy-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-request-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-read-timeout: "660"
spec:
  rules:
    - host: db.eu.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: dunlin
                port:
                  name: https
  tls:
    - hosts:
        - db.eu.example.com
      secretName: dunlin-public-tls

endpoints:
  us: db.us.example.com
  europ: https://db.eu.example.com
  asia: http://[::1]:8443/
  africa: http://[::1]:8443
region_groups:
  us:
    cluster-1:
      replica-1: { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m5d.large, nodes: [0] }
  europe: { cluster-1: { replica-1: } }
  asia: { cluster-1: { replica-1: } }
  africa: { cluster-1: { replica-1: } }

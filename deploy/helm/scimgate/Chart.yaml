apiVersion: v2
name: scimgate
description: A multi-tenant SCIM 2.0 gateway for systems that know no SCIM
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"

# JupyterHub, through the ready mapping. A disable deletes the user, so first give the hub the settings at the top of
# mappings/jupyterhub.yaml. The gateway is a service of the hub:
#   c.JupyterHub.services = [{"name": "scimgate", "api_token": "...", "admin": True}]
version: 1
mapping: jupyterhub
backend:
  http:
    url: https://hub.example.com/hub/api
    auth:
      bearer: ${env:API_TOKEN}
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}

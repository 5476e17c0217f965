// Without validatorUrl: null, Swagger UI would ask a site on the internet for a badge.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null });
